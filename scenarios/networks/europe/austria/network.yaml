extends: ../common.yaml
name: Austria
regions: {file: ../regions.csv, where: {country: "AT"}, decimal: "."}
level: 2
per_100k: {icu_beds: 21.8}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 21.8 per 100,000, intermediate care included; give a
    table of your own in network.regions
