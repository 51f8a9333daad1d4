name: Cautious national measures
description: National measures, with half the contacts when open (Figure S6).
extends: national.yaml
parameters: {relax_factor: 1.5}
