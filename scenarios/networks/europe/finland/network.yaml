extends: ../common.yaml
name: Finland
regions: {file: ../regions.csv, where: {country: "FI"}, decimal: "."}
level: 3
per_100k: {icu_beds: 6.1}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 6.1 per 100,000, intermediate care included; give a
    table of your own in network.regions
