extends: ../common.yaml
name: Italy
regions: {file: ../regions.csv, where: {country: "IT"}, decimal: "."}
level: 2
per_100k: {icu_beds: 12.5}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 12.5 per 100,000, intermediate care included; give a
    table of your own in network.regions
