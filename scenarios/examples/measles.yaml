name: Forty years of measles
description: Births refill the susceptible, and an epidemic comes every second year.
model: measles
network: {regions: city.csv}
start: 1944-01-01
days: 14600
solver: rk4
steps_per_day: 1  # Enough, since so few are ever susceptible.
