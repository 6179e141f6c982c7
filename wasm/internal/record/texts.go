package record

// Texts appends a list of strings.
func (w *Writer) Texts(values []string) {
	w.Len(len(values))
	w.Text(values...)
}

// Texts reads a list of strings.
func (r *Reader) Texts() (values []string) {
	for range r.More {
		values = append(values, r.Text())
	}
	return values
}
