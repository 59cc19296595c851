package usage

import (
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/openbna/bna/internal/language/oim"
)

// Duration returns a flag's value that is stored in a variable, and starts as standard.
// It reads a time as the operator language does, so 1d and a bare number of seconds work.
func Duration(variable *time.Duration, standard time.Duration) pflag.Value {
	*variable = standard
	return (*duration)(variable)
}

type duration time.Duration

func (*duration) Type() string { return "duration" }

func (d *duration) String() string {
	if *d == 0 {
		return "0" // which the help knows for no default
	}
	return time.Duration(*d).String()
}

func (d *duration) Set(text string) error {
	parsed, err := oim.ParseDuration(text)
	if err != nil {
		return errors.New("write a time such as 500ms, 90s, 2h or 1d")
	}
	*d = duration(parsed)
	return nil
}
