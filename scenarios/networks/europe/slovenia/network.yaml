extends: ../common.yaml
name: Slovenia
regions: {file: ../regions.csv, where: {country: "SI"}, decimal: "."}
level: 3
per_100k: {icu_beds: 6.4}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 6.4 per 100,000, intermediate care included; give a
    table of your own in network.regions
