file(GLOB example_files CONFIGURE_DEPENDS *.grc *.py *.yml *.csv)
install(FILES ${example_files} DESTINATION "${EXAMPLES_DIR}")
