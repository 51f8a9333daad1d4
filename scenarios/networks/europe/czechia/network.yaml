extends: ../common.yaml
name: Czechia
regions: {file: ../regions.csv, where: {country: "CZ"}, decimal: "."}
level: 3
per_100k: {icu_beds: 11.6}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 11.6 per 100,000, intermediate care included; give a
    table of your own in network.regions
