extends: ../common.yaml
name: Croatia
regions: {file: ../regions.csv, where: {country: "HR"}, decimal: "."}
level: 3
per_100k: {icu_beds: 14.7}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 14.7 per 100,000, intermediate care included; give a
    table of your own in network.regions
