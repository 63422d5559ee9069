"""The built-in policies. They are written against the public names, as a user's own are."""
