package rego

// BuiltIn returns the names of the built-in packs.
func BuiltIn() (names []string) {
	entries, _ := builtIn.ReadDir("packs") // it is embedded
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}
