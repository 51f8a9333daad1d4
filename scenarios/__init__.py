"""The bundled scenarios, networks and models, installed as `epinet.scenarios`."""
