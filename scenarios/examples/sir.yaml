name: SIR from one case
description: One case in New York, in whole people. The outbreak may die out.
model: sir
network: usa
days: 200
stochastic: true
initial: {I: {NY: 1}}
ensemble: {members: 500}
