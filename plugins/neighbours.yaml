name: Neighbour-aware
extends: italy/regional
plugins: [neighbours.py]
controllers:
  lockdown: null
  watch: {type: NeighbourAware, caution: 0.5}
