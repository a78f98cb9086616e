package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

// releasedData holds the list of releases, and files such as their users have stored.
const releasedData = "testdata/released"

// A release is a directory with the source and the binaries of a released commit.
type release string

func (r release) shaperd() string     { return filepath.Join(string(r), "shaperd") }
func (r release) shaperbench() string { return filepath.Join(string(r), "shaperbench") }

// eachRelease runs a test against every release.
func eachRelease(t *testing.T, test func(*testing.T, release)) {
	commits := strings.Fields(fileText(t, releasedData+"/commits"))
	if len(commits) == 0 {
		t.Fatal("no release is listed")
	}
	for _, commit := range commits {
		t.Run(fmt.Sprintf("%.7s", commit), func(t *testing.T) {
			old := release("../build/released/" + commit)
			testenv.NeedFile(t, old.shaperd(), "scripts/released build in a full clone")
			test(t, old)
		})
	}
}

// newRigOf returns a quiet rig whose gateway is the given binary.
func newRigOf(t testing.TB, binary string) *rig {
	r := newRig(t).hush()
	r.binary = binary
	return r
}

func fileText(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

// filesLike returns the files that match a pattern. There must be some.
func filesLike(t testing.TB, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || paths == nil {
		t.Fatalf("no file matches %s: %v", pattern, err)
	}
	return paths
}

// facts are statements about a program, such as ".up.rate_bps is a number". A release's
// must all hold for the new program, which may have more.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// where returns the facts that pass a test.
func (f facts) where(wanted func(fact string) bool) facts {
	chosen := maps.Clone(f)
	maps.DeleteFunc(chosen, func(fact string, _ bool) bool { return !wanted(fact) })
	return chosen
}

// stillHold fails the test for each fact of the release that the new program lacks.
func stillHold(t testing.TB, what string, released, now facts) {
	t.Helper()
	if len(released) == 0 {
		t.Errorf("%s: the release gave nothing to compare", what)
	}
	for _, fact := range slices.Sorted(maps.Keys(released)) {
		if now[fact] {
			continue
		}
		subject, _, _ := strings.Cut(fact, " is ")
		instead := now.where(func(other string) bool { return strings.HasPrefix(other, subject+" is ") })
		t.Errorf("%s: in the release, %s; now: %q", what, fact, slices.Sorted(maps.Keys(instead)))
	}
}

func decodeJSON(t testing.TB, text string) (value any) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%v in: %.500s", err, text)
	}
	return value
}

// walkJSON visits a value and all within it. label gives a list's item its part of the path.
func walkJSON(path string, value any, label func(int, any) string, visit func(path string, value any)) {
	visit(path, value)
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			walkJSON(path+"."+key, member, label, visit)
		}
	case []any:
		for i, item := range value {
			walkJSON(path+"["+label(i, item)+"]", item, label, visit)
		}
	}
}

// jsonTypes states each key and its type. A null says only that the key is there.
func jsonTypes(t testing.TB, text string) facts {
	t.Helper()
	found := facts{}
	walkJSON("", decodeJSON(t, text), itemName, func(path string, value any) {
		switch value.(type) {
		case map[string]any:
			found.add("%s is an object", path)
		case []any:
			found.add("%s is a list", path)
		case json.Number:
			found.add("%s is a number", path)
		case string:
			found.add("%s is a string", path)
		case bool:
			found.add("%s is a boolean", path)
		}
		found.add("%s exists", path)
	})
	return found
}

// itemName returns the word by which a script would pick an item from a list, if it has one.
func itemName(_ int, item any) string {
	object, _ := item.(map[string]any)
	for _, key := range []string{"name", "controller", "subject", "setting", "measure", "device"} {
		if name, ok := object[key].(string); ok {
			return name
		}
	}
	return ""
}

// jsonValues states each plain value.
func jsonValues(t testing.TB, text string) facts {
	t.Helper()
	found := facts{}
	index := func(i int, _ any) string { return fmt.Sprint(i) }
	walkJSON("", decodeJSON(t, text), index, func(path string, value any) {
		switch value.(type) {
		case json.Number, bool:
			found.add("%s is %v", path, value)
		case string:
			found.add("%s is %q", path, value)
		}
	})
	return found
}
