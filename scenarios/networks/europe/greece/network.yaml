extends: ../common.yaml
name: Greece
regions: {file: ../regions.csv, where: {country: "GR"}, decimal: "."}
level: 2
per_100k: {icu_beds: 6.0}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 6.0 per 100,000, intermediate care included; give a
    table of your own in network.regions
