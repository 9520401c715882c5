# Sets PYTHON_EXECUTABLE to the interpreter that GNU Radio is installed for, and GR_PYTHON_DIR to the
# folder for its packages under the prefix. Both can be given with -D, as for any out-of-tree module.

function(python_imports result python modules)
    execute_process(
        COMMAND "${python}" -c "import ${modules}"
        RESULT_VARIABLE status
        OUTPUT_QUIET ERROR_QUIET)
    string(COMPARE EQUAL "${status}" 0 imports)
    set(${result} ${imports} PARENT_SCOPE)
endfunction()

if(PYTHON_EXECUTABLE)
    set(candidates "${PYTHON_EXECUTABLE}")
elseif(DEFINED ENV{GR_CRMOOP_PYTHON})
    set(candidates "$ENV{GR_CRMOOP_PYTHON}")
else()
    set(candidates "")
    find_program(GRCC NAMES grcc gnuradio-companion)
    if(GRCC)
        file(STRINGS "${GRCC}" shebang LIMIT_COUNT 1)
        string(REGEX MATCH "[^ !]*python[^ ]*" candidates "${shebang}")
        get_filename_component(folder "${GRCC}" DIRECTORY)
        list(APPEND candidates "${folder}/python3")
    endif()
    list(APPEND candidates python3 /usr/bin/python3)
endif()

set(found FALSE)
foreach(candidate IN LISTS candidates)
    python_imports(found "${candidate}" "sys, gnuradio.gr, gnuradio.blocks; sys.exit(sys.version_info < (3, 10))")
    if(found)
        execute_process(
            COMMAND "${candidate}" -c "import sys; print(sys.executable)"
            OUTPUT_VARIABLE executable
            OUTPUT_STRIP_TRAILING_WHITESPACE)
        set(PYTHON_EXECUTABLE "${executable}" CACHE FILEPATH "GNU Radio's interpreter" FORCE)
        break()
    endif()
endforeach()
if(NOT found)
    message(FATAL_ERROR "GNU Radio 3.10 does not import in any of: ${candidates}. Install it "
                        "(apt-get install gnuradio), or name its Python with -DPYTHON_EXECUTABLE=PATH.")
endif()
message(STATUS "GNU Radio's interpreter: ${PYTHON_EXECUTABLE}")

foreach(module scipy yaml click matplotlib)
    python_imports(found "${PYTHON_EXECUTABLE}" ${module})
    set(advice "${PYTHON_EXECUTABLE} cannot import ${module}. On Debian: apt-get install python3-${module}")
    if(NOT found AND module STREQUAL "matplotlib")
        message(WARNING "Plots cannot be drawn: ${advice}")
    elseif(NOT found)
        message(FATAL_ERROR "${advice}")
    endif()
endforeach()

if(NOT DEFINED GR_PYTHON_DIR)
    execute_process(
        COMMAND "${PYTHON_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/python_dir.py" "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE GR_PYTHON_DIR
        OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
message(STATUS "Python packages go to: ${GR_PYTHON_DIR}, under ${CMAKE_INSTALL_PREFIX}")
