extends: ../common.yaml
name: Cyprus
regions: {file: ../regions.csv, where: {country: "CY"}, decimal: "."}
level: 1
per_100k: {icu_beds: 11.4}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 11.4 per 100,000, intermediate care included; give a
    table of your own in network.regions
