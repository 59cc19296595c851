// Package fifo is a first-in, first-out queue that takes no memory until it is
// used, and allocates nothing once it has reached its working size.
package fifo

// idleCapacity is the most that an empty queue keeps after a burst.
const idleCapacity = 1024

// Queue is a growing ring. The zero Queue is empty.
type Queue[T any] struct {
	items      []T // its length is a power of two
	front, len int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return q.len }

// At returns the item that has i others in front of it, which must exist.
func (q *Queue[T]) At(i int) *T { return &q.items[(q.front+i)&(len(q.items)-1)] }

// Push adds an item at the back.
func (q *Queue[T]) Push(item T) {
	if q.len == len(q.items) {
		larger := make([]T, max(1, 2*q.len))
		n := copy(larger, q.items[q.front:])
		copy(larger[n:], q.items[:q.front])
		q.items, q.front = larger, 0
	}
	*q.At(q.len) = item
	q.len++
}

// Pop removes the item at the front, which must exist.
func (q *Queue[T]) Pop() T {
	var item T
	item, q.items[q.front] = q.items[q.front], item
	q.front = (q.front + 1) & (len(q.items) - 1)
	if q.len--; q.len == 0 && len(q.items) > idleCapacity {
		*q = Queue[T]{}
	}
	return item
}
