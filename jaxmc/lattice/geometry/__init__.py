"""Where the sites are, and which of them are joined."""
