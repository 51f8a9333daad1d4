extends: ../common.yaml
name: Germany
regions: {file: ../regions.csv, where: {country: "DE"}, decimal: "."}
level: 1
per_100k: {icu_beds: 29.2}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 29.2 per 100,000, intermediate care included; give a
    table of your own in network.regions
