package state

// Vouched is a run's file of keyed hashes, for the provenance pack.
const Vouched = "vouched.json"
