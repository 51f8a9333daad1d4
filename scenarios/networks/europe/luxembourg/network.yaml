extends: ../common.yaml
name: Luxembourg
regions: {file: ../regions.csv, where: {country: "LU"}, decimal: "."}
level: 1
per_100k: {icu_beds: 24.8}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 24.8 per 100,000, intermediate care included; give a
    table of your own in network.regions
