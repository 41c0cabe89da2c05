# Estimates and predictions, with their intervals, in base graphics.

plot.msmodel <- function(x, parameter = NULL, ...) {
  one_model(x, "a plot in R; ask for `figures = \"folder\"`")
  table <- if (x$command == "rank" && x$criterion != "qaicc") x$best$estimates else predict(x)
  plot.msmodel_prediction(table, parameter, ...)
  invisible(x)
}

plot.msmodel_prediction <- function(x, parameter = NULL, along = attr(x, "along"), ...) {
  force(along)
  tables <- lapply(if (is.null(parameter)) unique(x$name) else parameter, rows_of, table = as.data.frame(x))
  # Unless they are asked for, parameters that are the same all along are not worth a panel.
  varies <- vapply(tables, function(table) length(unique(signif(point_estimates(table), 10))) > 1, NA)
  if (is.null(parameter) && any(varies)) tables <- tables[varies]
  panels <- do.call(c, lapply(tables, panels_of, along))
  if (length(panels) > 12) {
    message("showing 12 of ", length(panels), " panels; choose with `parameter`, or name more covariates in `predict`")
    panels <- panels[1:12]
  }
  if (length(panels) > 1) {
    before <- graphics::par(mfrow = grDevices::n2mfrow(length(panels)), mar = c(4, 4, 2, 1))
    on.exit(graphics::par(before))
  }
  for (panel in panels) draw_panel(panel, ...)
  invisible(x)
}

key_of <- function(table, indices) {
  key <- if (length(indices)) do.call(paste, c(unname(table[indices]), sep = ", ")) else rep("", nrow(table))
  factor(key, unique(key))
}

# Along the index with the most levels. Up to four bands can be told apart, so the other indices get panels.
panels_of <- function(table, along) {
  sizes <- vapply(table[index_columns(table)], function(column) length(unique(column)), 0L)
  varying <- names(sort(sizes[sizes > 1], decreasing = TRUE))
  index <- c(intersect(varying, along), varying, "name")[1]
  # An index that only follows others, as a yearly covariate follows time, needs no colour.
  others <- character()
  for (other in setdiff(varying, index)) {
    if (nlevels(key_of(table, c(index, others, other))) > nlevels(key_of(table, c(index, others)))) others <- c(others, other)
  }
  coloured <- others
  while (nlevels(key_of(table, coloured)) > 4) coloured <- coloured[-1]
  apart <- setdiff(others, coloured)
  ends <- c(replace(point_estimates(table), table$flag %in% "not estimable", NA), table$lower, table$upper)
  limits <- if (any(is.finite(ends))) range(ends, finite = TRUE) else 0:1
  lapply(unname(split(table, key_of(table, apart))), function(own) {
    title <- toString(paste(apart, vapply(own[1, apart, drop = FALSE], as.character, "")))
    list(table = own, index = index, coloured = coloured, limits = limits, title = title)
  })
}

draw_panel <- function(panel, ...) {
  table <- panel$table
  index <- panel$index
  levels <- table[[index]]
  is_curve <- is.numeric(levels) && !anyNA(levels) && length(unique(levels)) > 3
  table$.x <- if (is_curve) levels else match(levels, unique(levels))
  table$.y <- replace(point_estimates(table), table$flag %in% "not estimable", NA)
  series <- split(table, key_of(table, panel$coloured))
  colours <- rep_len(unname(grDevices::palette.colors(8, "Okabe-Ito"))[c(6, 7, 4, 8, 2, 3, 1)], length(series))
  frame <- list(
    x = range(table$.x) + if (is_curve) 0 else c(-0.5, 0.5), y = panel$limits, main = panel$title,
    type = "n", xlab = if (index == "name") "" else index, ylab = table$name[1], xaxt = if (is_curve) "s" else "n", las = 1
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)))
  if (!is_curve) graphics::axis(1, unique(table$.x), unique(levels))
  for (number in seq_along(series)) {
    own <- series[[number]][order(series[[number]]$.x), ]
    if (is_curve) draw_curve(own, colours[number]) else draw_points(own, colours[number], number, length(series))
  }
  if (length(series) > 1) {
    rises <- isTRUE(mean(table$.y[table$.x == max(table$.x)]) > mean(table$.y[table$.x == min(table$.x)]))
    corner <- if (rises) "topleft" else "topright"
    graphics::legend(corner, names(series), col = colours, lwd = 2, title = toString(panel$coloured), bty = "n")
  }
}

draw_curve <- function(own, colour) {
  band <- own[!is.na(own$lower) & !is.na(own$upper), ]
  shade <- grDevices::adjustcolor(colour, 0.2)
  graphics::polygon(c(band$.x, rev(band$.x)), c(band$lower, rev(band$upper)), col = shade, border = NA)
  graphics::lines(own$.x, own$.y, col = colour, lwd = 2, type = if (nrow(own) > 15) "l" else "o", pch = 16)
}

draw_points <- function(own, colour, number, count) {
  x <- own$.x + 0.4 * ((number - 0.5) / count - 0.5)
  graphics::segments(x, own$lower, x, own$upper, col = colour, lwd = 2)
  graphics::points(x, own$.y, col = colour, pch = 16)
}
