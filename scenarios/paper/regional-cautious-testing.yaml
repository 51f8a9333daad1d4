name: Cautious regional measures with testing
description: Cautious regional measures, and 2.5 times the testing (Figure S7).
extends: regional-cautious.yaml
controllers:
  testing: {type: testing, factor: 2.5}
