package ctl

import (
	"fmt"
	"io"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/openbna/bna/client"
)

// copyBar is one progress bar for a whole copy. It counts the bytes that this try has
// to move, so that what was there already inflates neither the rate nor the time left.
type copyBar struct {
	screen io.Writer
	bar    *progressbar.ProgressBar
	last   client.CopyProgress
	shown  time.Time
}

const barInterval = 100 * time.Millisecond

// showProgress adds a bar to a copy, if there is a terminal for it.
func (a *app) showProgress(options *client.CopyOptions) *copyBar {
	b := &copyBar{screen: a.stderr}
	if _, ok := terminalOf(a.stderr); !ok || options.DryRun {
		return b
	} else if _, shared := terminalOf(a.stdout); shared && options.Stdout != nil {
		return b
	}
	options.Progress = b.show
	if receipt := options.Receipt; receipt != nil {
		options.Receipt = func(r client.CopyReceipt) {
			if b.bar != nil && !r.Unchanged {
				_ = b.bar.Clear() // the copy matters more than its display
			}
			receipt(r)
		}
	}
	return b
}

func (b *copyBar) show(p client.CopyProgress) {
	if b.last = p; p.Path != "" && time.Since(b.shown) >= barInterval {
		b.draw()
	}
}

func (b *copyBar) draw() {
	p := b.last
	// The bar must not reach its end, where it stops for good, while files are unfinished.
	total := p.Total - p.Resumed + 1
	if p.Path == "-" && p.Copied == 0 {
		total = -1 // unknown
	}
	if b.bar == nil {
		b.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(b.screen), progressbar.OptionSetWidth(16),
			progressbar.OptionShowBytes(true), progressbar.OptionShowCount(), progressbar.OptionSetSpinnerChangeInterval(0))
	} else if total != b.bar.GetMax64() && p.Path != "-" {
		b.bar.ChangeMax64(total)
	}
	b.bar.Describe(fmt.Sprintf("%d/%d files", p.Copied, p.Files))
	_ = b.bar.Set64(p.Done - p.Resumed) // the copy matters more than its display
	b.shown = time.Now()
}

func (b *copyBar) end() {
	if b.bar != nil {
		if b.draw(); b.last.Copied == b.last.Files && b.last.Path != "-" {
			_ = b.bar.Finish()
		}
		fmt.Fprintln(b.screen)
	}
}
