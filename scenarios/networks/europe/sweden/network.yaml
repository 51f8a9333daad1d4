extends: ../common.yaml
name: Sweden
regions: {file: ../regions.csv, where: {country: "SE"}, decimal: "."}
level: 3
per_100k: {icu_beds: 5.8}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 5.8 per 100,000, intermediate care included; give a
    table of your own in network.regions
