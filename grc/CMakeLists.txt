file(GLOB block_files CONFIGURE_DEPENDS *.yml)
install(FILES ${block_files} DESTINATION "${GRC_BLOCKS_DIR}")
