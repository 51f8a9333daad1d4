name: Regional measures with vaccination
extends: italy/regional
plugins: [vaccination.py]
controllers:
  vaccines: {type: Vaccination, doses_per_day: 200000, from: 2020-09-01}
