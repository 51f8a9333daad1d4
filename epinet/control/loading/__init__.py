"""Finding plugins, configuring controllers, and fingerprinting their code."""
