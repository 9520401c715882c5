# The module is pure Python: it needs GNU Radio's interpreter, but no compiler and no GNU Radio headers.
cmake_minimum_required(VERSION 3.16)

file(STRINGS python/crmoop/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-crmoop VERSION ${version} LANGUAGES NONE)

if(PROJECT_SOURCE_DIR STREQUAL PROJECT_BINARY_DIR)
    message(FATAL_ERROR "Build in a folder of its own: cmake -S . -B build")
endif()
if(DEFINED ENV{PYBOMBS_PREFIX} AND CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
    set(CMAKE_INSTALL_PREFIX "$ENV{PYBOMBS_PREFIX}" CACHE PATH "Install prefix" FORCE)
endif()

include(cmake/GnuradioPython.cmake)

set(GRC_BLOCKS_DIR share/gnuradio/grc/blocks CACHE STRING "Where GRC's block files go, under the prefix")
set(EXAMPLES_DIR share/gnuradio/examples/crmoop CACHE STRING "Where the examples go, under the prefix")
set(package_dir "${GR_PYTHON_DIR}/gnuradio/crmoop")

install(
    DIRECTORY python/crmoop/
    DESTINATION "${package_dir}"
    PATTERN __pycache__ EXCLUDE)
add_subdirectory(grc)
add_subdirectory(examples)

# The way from one installed folder to another. Relative, so that the prefix can be staged or moved.
function(installed_route result from to)
    get_filename_component(from "${from}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
    get_filename_component(to "${to}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
    file(RELATIVE_PATH route "${from}" "${to}")
    set(${result} "${route}" PARENT_SCOPE)
endfunction()

# install/resources.py reads these two notes.
installed_route(route "${package_dir}" "${GRC_BLOCKS_DIR}")
file(WRITE "${PROJECT_BINARY_DIR}/grc.path" "${route}\n")
installed_route(route "${package_dir}" "${EXAMPLES_DIR}")
file(WRITE "${PROJECT_BINARY_DIR}/examples.path" "${route}\n")
install(FILES "${PROJECT_BINARY_DIR}/grc.path" "${PROJECT_BINARY_DIR}/examples.path" DESTINATION "${package_dir}")

installed_route(PYTHON_DIR_FROM_BIN bin "${GR_PYTHON_DIR}")
configure_file(cmake/gr-crmoop.in bin/gr-crmoop @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/gr-crmoop" DESTINATION bin)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake" VERBATIM)

enable_testing()
include(cmake/Checks.cmake)
