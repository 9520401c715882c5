"""What `link_display` draws with. Only this folder imports Qt."""
