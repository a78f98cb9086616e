package daemon

import (
	"fmt"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
)

// set lays some values over all others, until the next reload.
func (d *daemon) set(values []config.Value) (control.Change, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change, err := d.apply(d.sources.With(values))
	d.report("changed the settings", err, zap.String("set", spell(values)))
	for _, v := range values {
		if err == nil && d.gateway.Replaced(v.Name) {
			change.Warnings = append(change.Warnings, fmt.Sprintf("%v: a trace replaces this until you end it with --trace ''", v))
		}
	}
	return change, err
}

// reload goes to the settings that a restart would give.
func (d *daemon) reload() (change control.Change, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	next, undone := d.sources, zap.Skip()
	if next.Changes != nil {
		undone = zap.String("undone", spell(next.Changes))
	}
	next.Changes = nil
	if next.Path, next.File, err = d.ReadFile(); err == nil {
		change, err = d.apply(next)
	}
	if d.report("read the configuration again", err, undone); err != nil {
		return change, err
	}
	for _, v := range next.File {
		if slices.ContainsFunc(next.Flags, func(flag config.Value) bool { return flag.Name == v.Name && flag.Text != v.Text }) {
			change.Warnings = append(change.Warnings, fmt.Sprintf("%v: the gateway was started with --%s, which wins", v, v.Name))
		}
	}
	return change, nil
}

func (d *daemon) apply(next config.Sources) (control.Change, error) {
	c, err := next.Config()
	if err == nil {
		err = d.gateway.Change(c)
	}
	if err != nil {
		return control.Change{}, err
	}
	d.sources = next
	d.level.SetLevel(c.LogLevel)
	status, _ := d.gateway.Status() // the change is made even if forwarding has ended since
	return control.Change{Status: status, Warnings: d.warn(c)}, nil
}

func (d *daemon) report(done string, err error, detail zap.Field) {
	if err != nil {
		d.log.Error("refused a change; the settings are as they were", zap.Error(err))
		return
	}
	d.log.Info(done, detail)
}

func spell(values []config.Value) string {
	var words []string
	for _, v := range values {
		words = append(words, fmt.Sprintf("--%.80s %.200s", v.Name, v.Text))
	}
	return strings.Join(words, " ")
}
