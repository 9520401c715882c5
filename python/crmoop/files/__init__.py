"""Every file that is read: scenarios, tables of users and channels, with their units."""
