extends: ../common.yaml
name: Poland
regions: {file: ../regions.csv, where: {country: "PL"}, decimal: "."}
level: published
per_100k: {icu_beds: 6.9}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 6.9 per 100,000, intermediate care included; give a
    table of your own in network.regions
