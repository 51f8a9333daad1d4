extends: ../common.yaml
name: Iceland
regions: {file: ../regions.csv, where: {country: "IS"}, decimal: "."}
level: 1
per_100k: {icu_beds: 9.1}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 9.1 per 100,000, intermediate care included; give a
    table of your own in network.regions
