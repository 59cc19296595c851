// Package lab runs a whole network on one machine.
package lab

import (
	"context"
	"errors"
)

// Options configure a lab.
type Options struct{ Folder, HTTP string }

// Run runs a lab.
func Run(context.Context, Options) error { return errors.New("not built yet") }
