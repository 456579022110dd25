"""How a chain's values lie in memory. An update picks its storage, and users never see it."""
