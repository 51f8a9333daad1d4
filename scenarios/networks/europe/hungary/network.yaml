extends: ../common.yaml
name: Hungary
regions: {file: ../regions.csv, where: {country: "HU"}, decimal: "."}
level: 3
per_100k: {icu_beds: 13.8}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 13.8 per 100,000, intermediate care included; give a
    table of your own in network.regions
