// Command demo serves the demo page and a folder of videos on loopback. Run it with `make demo`.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"time"
)

func main() {
	port := flag.Int("port", 8080, "the port to listen on, or 0 for any that is free")
	media := flag.String("media", "demo/media", "the folder of videos")
	flag.Parse()
	log.SetFlags(0)

	videos, err := os.OpenRoot(*media)
	if err != nil {
		log.Fatalf("The media folder cannot be opened: %v", err)
	}
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", *port))
	if err != nil {
		log.Fatalf("%v. Choose another port with `make demo PORT=…`.", err)
	}
	fmt.Printf("The demo is at http://localhost:%d/\n", listener.Addr().(*net.TCPAddr).Port)
	server := http.Server{Handler: routes(library{videos.FS()}), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.Serve(listener))
}

func routes(videos library) http.Handler {
	mux := http.NewServeMux()
	for pattern, file := range map[string]string{
		"/{$}": "demo/page/index.html", "/style.css": "demo/page/style.css",
		"/main.js": ".build/demo/main.js", "/sw.js": ".build/demo/sw.js", "/range-cache.wasm": "dist/range-cache.wasm",
	} {
		mux.HandleFunc("GET "+pattern, func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, file) })
	}
	var connection link
	mux.HandleFunc("GET /api/library", videos.list)
	mux.HandleFunc("GET /api/link", connection.get)
	mux.HandleFunc("PUT /api/link/{mode}", connection.set)
	mux.HandleFunc("GET /media/{name...}", func(w http.ResponseWriter, r *http.Request) { videos.serve(w, r, &connection) })

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// These may be the user's own files: no other site gets to them by pointing its name at us.
		if host, _, _ := net.SplitHostPort(r.Host); host != "localhost" && host != "127.0.0.1" {
			http.Error(w, "Open the demo as localhost.", http.StatusForbidden)
			return
		}
		w.Header().Set("Cache-Control", "no-cache")
		mux.ServeHTTP(w, r)
	})
}
