# What ctest runs: the module from the source tree, on GNU Radio's own interpreter and its packages.
# The whole suite needs more tools, and is `./gr-crmoop test`.
set(modules "${PROJECT_BINARY_DIR}/test_modules")
file(MAKE_DIRECTORY "${modules}/gnuradio")
file(CREATE_LINK "${PROJECT_SOURCE_DIR}/python/crmoop" "${modules}/gnuradio/crmoop" SYMBOLIC)

function(add_check name)
    add_test(NAME ${name} COMMAND "${PYTHON_EXECUTABLE}" ${ARGN})
    set(path "${modules}")
    if(NOT "$ENV{PYTHONPATH}" STREQUAL "")
        string(APPEND path ":$ENV{PYTHONPATH}")
    endif()
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "PYTHONPATH=${path}" TIMEOUT 300)
endfunction()

add_check(qa_import -c "from gnuradio.crmoop import *")
add_check(qa_solve -m gnuradio.crmoop solve neighbours)
add_check(qa_loopback -m gnuradio.crmoop loopback --duration 0.2)
