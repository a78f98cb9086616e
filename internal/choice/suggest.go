package choice

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the name that a mistyped word most likely stands for, or "" if none is near.
func Nearest(word string, names []string) (nearest string) {
	if len(word) > MaxText {
		return ""
	}
	least := len(word)/4 + 2
	for _, name := range names {
		if distance := levenshtein.ComputeDistance(word, name); distance < min(least, len(name)) {
			nearest, least = name, distance
		} else if swapped(word, name) {
			return name
		}
	}
	for _, name := range names {
		if nearest == "" && len(name) > 2 && len(word) > 2 && (strings.Contains(word, name) || strings.HasPrefix(name, word)) {
			nearest = name
		}
	}
	return nearest
}

// swapped reports whether a is b with two neighbouring letters the wrong way round.
func swapped(a, b string) bool {
	for i := 1; i < len(a); i++ {
		if a[:i-1]+a[i:i+1]+a[i-1:i]+a[i+1:] == b {
			return true
		}
	}
	return false
}

// Cure says what to write in place of a word that is none of the names.
func Cure(word string, names []string) string {
	if nearest := Nearest(word, names); nearest != "" {
		return "did you mean " + nearest + "?"
	}
	return "use " + Or(names)
}
