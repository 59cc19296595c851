package main

import "testing"

func TestCheckNoticesEveryFault(t *testing.T) {
	message := fill(make([]byte, smallSize), 7)
	if err := check(message, 7, smallSize); err != nil {
		t.Fatal(err)
	}
	if check(message, 8, smallSize) == nil || check(message[:smallSize-1], 7, smallSize) == nil {
		t.Error("a lost or a short message passed")
	}
	for i := range message {
		message[i] ^= 1
		if check(message, 7, smallSize) == nil {
			t.Errorf("damage to byte %d passed", i)
		}
		message[i] ^= 1
	}
}
