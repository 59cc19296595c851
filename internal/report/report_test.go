package report

import "testing"

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		`plain "café" \ <b>`: `plain "café" \ <b>`,
		"a\x1b[2J\nb":        `a\x1b[2J\nb`,
		"\u009b\u202e\xff":   `\u009b\u202e\xff`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("Printable(%q) = %s, want %s", text, got, want)
		}
	}
}
