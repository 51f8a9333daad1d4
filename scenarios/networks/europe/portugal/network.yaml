extends: ../common.yaml
name: Portugal
regions: {file: ../regions.csv, where: {country: "PT"}, decimal: "."}
level: 2
per_100k: {icu_beds: 4.2}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 4.2 per 100,000, intermediate care included; give a
    table of your own in network.regions
