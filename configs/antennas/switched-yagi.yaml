# A NEC deck with a switch added: opening the middle of the reflector takes it out of the beam. Try:
#   labctl antenna optimise switched-yagi.yaml --direction 75,180
version: 1
deck: yagi-20m.nec
switches:
  - {name: reflector, wire: 1, segment: 31}
