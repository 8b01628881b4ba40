package config

import "strings"

// undoing says whether checkpoints are made. It is empty if the config does not say.
type undoing string

// UnmarshalText implements [encoding.TextUnmarshaler]. To YAML 1.1, on is true, and some tools rewrite it so.
func (u *undoing) UnmarshalText(text []byte) error {
	switch strings.ToLower(string(text)) {
	case "true", "yes":
		text = []byte("on")
	case "false", "no":
		text = []byte("off")
	}
	return oneOf(u, text, "on", "off")
}
