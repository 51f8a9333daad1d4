name: Cautious regional measures
description: Regional measures, with half the contacts when open (Figure S5).
extends: regional.yaml
parameters: {relax_factor: 1.5}
