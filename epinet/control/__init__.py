"""Controllers: the plugin interface, its vocabulary, and the built-in policies."""
