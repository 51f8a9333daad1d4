extends: ../common.yaml
name: Slovakia
regions: {file: ../regions.csv, where: {country: "SK"}, decimal: "."}
level: 3
per_100k: {icu_beds: 9.2}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 9.2 per 100,000, intermediate care included; give a
    table of your own in network.regions
