# Every one of the 32,768 codes of a simulated ATU-100. Stop it at any time; the same command resumes.
version: 1
name: sweep-all
tuner: tuners/atu-100.yaml
bench: benches/simulated.yaml
sweep: {start: 3MHz, stop: 30MHz, points: 55}
steps:
  - sweep: {plan: all}
  - fit
  - report
