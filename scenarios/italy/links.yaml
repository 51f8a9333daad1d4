name: Italy, links and regions
description: "An experiment: which links and regions drive the growth (epinet sensitivity)."
extends: regional.yaml
sensitivity:
  network: {cut: 5}
  members: 200
