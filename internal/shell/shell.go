// Package shell writes text into commands that a user is to type.
package shell

import (
	"regexp"
	"strings"
)

var plain = regexp.MustCompile(`^[\w./-]+$`)

// Word quotes text so that a shell takes it as one word.
func Word(text string) string {
	if plain.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
