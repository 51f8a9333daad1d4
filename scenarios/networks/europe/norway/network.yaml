extends: ../common.yaml
name: Norway
regions: {file: ../regions.csv, where: {country: "NO"}, decimal: "."}
level: published
per_100k: {icu_beds: 8.0}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 8.0 per 100,000, intermediate care included; give a
    table of your own in network.regions
