name: Dengue in Italy
description: An invented outbreak. Mosquitoes stay where they are, and commuters carry the virus.
model: dengue
network: {extends: italy, per_100k: {Sv: 500000}}
initial: {I: {default: 0, lazio: 10}, R: 0}
days: 400
