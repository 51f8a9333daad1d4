extends: ../common.yaml
name: Bulgaria
regions: {file: ../regions.csv, where: {country: "BG"}, decimal: "."}
level: 3
per_100k: {icu_beds: 12.2}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 12.2 per 100,000, intermediate care included; give a
    table of your own in network.regions
