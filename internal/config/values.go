package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shaperd/shaperd/internal/choice"
)

// OneOf reads one of some words, in any letter case.
func OneOf(text string, words ...string) (string, error) {
	word := strings.ToLower(strings.TrimSpace(text))
	if !slices.Contains(words, word) {
		return "", fmt.Errorf("not a choice; use %s", choice.Or(words))
	}
	return word, nil
}

// ParseSwitch reads true or false.
func ParseSwitch(text string) (bool, error) {
	word, err := OneOf(text, "true", "yes", "on", "false", "no", "off")
	return word == "true" || word == "yes" || word == "on", err
}

// ParseCount reads a whole number within a range.
func ParseCount(text string, least, most int) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if errors.Is(err, strconv.ErrSyntax) {
		return 0, fmt.Errorf("not plain digits; use a whole number from %d to %d", least, most)
	}
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("out of range; use a whole number from %d to %d", least, most)
	}
	return n, nil
}

// ParseSeed reads a seed.
func ParseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("not a seed; use a whole number from 0 to %d", uint64(math.MaxUint64))
	}
	return seed, nil
}

func checkPortName(name string) error {
	if name == "" || len(name) > maxPortName {
		return fmt.Errorf("not a port's name; use one of 1 to %d bytes from: ip link", maxPortName)
	}
	return nil
}

// checkPath allows an empty path, which turns a setting off.
func checkPath(path string) error {
	if len(path) > maxPath || strings.ContainsRune(path, 0) {
		return fmt.Errorf("not a path; use a file name of at most %d bytes", maxPath)
	}
	return nil
}

var looksLikeBits = regexp.MustCompile(`[KMG]i?b\s*$`)

// parseListen returns the zero address for off. No name is looked up.
func parseListen(text string) (netip.AddrPort, error) {
	if text = strings.ToLower(strings.TrimSpace(text)); text == "off" || text == "" {
		return netip.AddrPort{}, nil
	}
	if port := strings.TrimPrefix(strings.TrimPrefix(text, "localhost:"), ":"); !strings.Contains(port, ":") {
		text = "127.0.0.1:" + port
	}
	address, err := netip.ParseAddrPort(text)
	if err != nil || address.Port() == 0 {
		return address, errors.New("not an address; write a port such as 9420 for loopback, 192.0.2.1:9420, or 0.0.0.0:9420 for every interface")
	}
	return address, nil
}

var hostName = regexp.MustCompile(`^[a-z0-9_.-]{1,253}$`)

func parseHostNames(text string) ([]string, error) {
	const most = 16
	names := strings.Fields(strings.ReplaceAll(strings.ToLower(text), ",", " "))
	if len(names) > most || slices.ContainsFunc(names, func(name string) bool { return !hostName.MatchString(name) }) {
		return nil, fmt.Errorf("not a list of host names; give up to %d, with commas between them and no ports", most)
	}
	return names, nil
}

func words(all ...string) func() []string { return func() []string { return all } }

func portNames() (names []string) {
	interfaces, _ := net.Interfaces() // only for advice
	for _, i := range interfaces {
		if i.HardwareAddr != nil {
			names = append(names, i.Name)
		}
	}
	return names
}
